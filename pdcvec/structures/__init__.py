"""The named samplers and their batch types."""

"""Plans for the component sizes of combinatorial structures."""

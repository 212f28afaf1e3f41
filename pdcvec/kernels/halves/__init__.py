"""Second halves for dense rows. Each completes a batch of proposals and scores them."""

"""What training and evaluation share: recordings, their labels, and ways to mix them."""

"""What the neural networks share: their filter bank, input features and layers. It holds no network stage."""

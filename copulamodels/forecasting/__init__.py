"""What a fit says about dates after its sample."""

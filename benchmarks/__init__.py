"""What makes each published figure. Not shipped: run it from a checkout, through `make`."""

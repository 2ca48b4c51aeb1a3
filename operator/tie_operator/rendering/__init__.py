"""What a TIEInference becomes. Pure: no client, no clock."""

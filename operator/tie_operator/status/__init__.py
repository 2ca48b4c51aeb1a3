"""What a TIEInference's objects say about it. Pure: no client, no clock."""

"""What a TIEInference becomes, and what its objects say about it. Pure: no client, no clock."""

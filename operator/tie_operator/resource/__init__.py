"""What a TIEInference is: the one source of its types, CRD and reference. No I/O."""

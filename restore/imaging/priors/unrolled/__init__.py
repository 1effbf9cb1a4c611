"""The unrolled network: data steps by the chosen method, with a small network after each."""

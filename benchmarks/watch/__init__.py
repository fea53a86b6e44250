"""The cost of `sketchcs watch`, beside a BPF hash map and beside tcpdump."""

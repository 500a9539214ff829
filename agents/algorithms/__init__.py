"""The standard learning algorithms. Each is one file, which imports only public names."""

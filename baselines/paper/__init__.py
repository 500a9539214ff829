"""The rules of Castañeda, Silva, Samano-Robles and Gameiro, and their experiments."""

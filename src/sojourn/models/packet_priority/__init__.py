"""Two priorities of packets, which take one slot each and wait in rooms of their own."""

"""Rules for packets with deadlines."""

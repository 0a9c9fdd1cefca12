"""Each product as the payloads of packets, and back."""

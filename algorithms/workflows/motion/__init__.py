"""Phase linking and ground velocity."""

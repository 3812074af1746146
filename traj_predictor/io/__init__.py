"""Messages and bags, to and from core values."""

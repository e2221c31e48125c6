"""Numbers and names as text: their digits, and their escaping."""

"""From estimates to what the user asked, in the user's own units."""

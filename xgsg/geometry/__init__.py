"""From coordinates and the pair keywords to offsets. Nothing here touches data."""

"""What makes and checks the manual: its generated pages, its examples and its pictures."""

"""Files in and out: radar layouts, tables, maps, products and exports."""

# Ice index 1.78015 ± 0.00046 (95%)
version: 1
layers:
- '100:1.3'
ice_index: 1.78015

# How to read someone else's HDF5 or MATLAB v7.3 dump:
#   sarfocus info dump.mat --config configs/reader.yaml
# Leave out whatever the file already stores under sarfocus's own name.
version: 1
reader:
  echo: radar/I                 # complex, a real/imag compound, real RF, or the real part
  echo_imag: radar/Q            # only if the imaginary part is a dataset of its own
  axes: sample-pulse            # as h5py shows it; needed only for a square array
  twtt: radar/fast_time         # or, with no such dataset, sample_rate and start_time
  latitude: nav/lat             # or x and y, in local metres
  longitude: nav/lon
  altitude: nav/height
  clearance: nav/agl            # 0 for a ground radar; leave it out to track the surface echo
  time: nav/utc
  carrier_frequency: 150e6      # a number in Hz, or the dataset or attribute that holds it
  bandwidth: radar/chirp_bandwidth
  units:                        # these override any `units` attributes
    twtt: us
    clearance: ft
    time: datenum               # MATLAB day numbers
    bandwidth: MHz

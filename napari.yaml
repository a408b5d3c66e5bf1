name: napari-photontrack
display_name: PhotonTrack
categories: [Measurement, Visualization, IO]
contributions:
  commands:
    - id: napari-photontrack.simulate
      title: Simulate photons
      python_name: photontrack.plugin.widgets.simulate:SimulateWidget
    - id: napari-photontrack.estimate
      title: Estimate motion
      python_name: photontrack.plugin.widgets.estimate.widget:EstimateWidget
    - id: napari-photontrack.crlb
      title: Cramér–Rao bound
      python_name: photontrack.plugin.widgets.crlb.widget:CRLBWidget
    - id: napari-photontrack.import
      title: Import photons or localisations
      python_name: photontrack.plugin.widgets.importer:ImportWidget
    - id: napari-photontrack.measure_psf
      title: Measure a PSF from beads
      python_name: photontrack.plugin.widgets.measure:MeasureWidget
    - id: napari-photontrack.read
      title: Read photons or localisations
      python_name: photontrack.plugin.layers.opening:get_reader
    - id: napari-photontrack.write_archive
      title: Save events and fits
      python_name: photontrack.plugin.layers.saving:write_archive
    - id: napari-photontrack.write_tracks
      title: Save tracks as CSV
      python_name: photontrack.plugin.layers.saving:write_tracks
    - id: napari-photontrack.sample_gaussian
      title: Open the sample gaussian
      python_name: photontrack.plugin.layers.samples:gaussian
    - id: napari-photontrack.sample_airy
      title: Open the sample airy
      python_name: photontrack.plugin.layers.samples:airy
    - id: napari-photontrack.sample_defocused
      title: Open the sample defocused
      python_name: photontrack.plugin.layers.samples:defocused
    - id: napari-photontrack.sample_background
      title: Open the sample background
      python_name: photontrack.plugin.layers.samples:background
    - id: napari-photontrack.sample_molecules
      title: Open the sample molecules
      python_name: photontrack.plugin.layers.samples:molecules
    - id: napari-photontrack.sample_real_psf
      title: Open the sample real_psf
      python_name: photontrack.plugin.layers.samples:real_psf
    - id: napari-photontrack.sample_switching
      title: Open the sample switching
      python_name: photontrack.plugin.layers.samples:switching
    - id: napari-photontrack.sample_camera
      title: Open the sample camera
      python_name: photontrack.plugin.layers.samples:camera
  widgets:
    - command: napari-photontrack.simulate
      display_name: Simulate
    - command: napari-photontrack.estimate
      display_name: Estimate
    - command: napari-photontrack.crlb
      display_name: CRLB
    - command: napari-photontrack.import
      display_name: Import
    - command: napari-photontrack.measure_psf
      display_name: Measure PSF
  menus:
    napari/layers/track:
      - command: napari-photontrack.estimate
      - command: napari-photontrack.simulate
    napari/layers/measure:
      - command: napari-photontrack.crlb
      - command: napari-photontrack.measure_psf
    napari/file/io_utilities:
      - command: napari-photontrack.import
  readers:
    - command: napari-photontrack.read
      accepts_directories: false
      filename_patterns:
        ["*.ptrk", "*.pmx", "*.h5", "*.hdf5", "*.hdf", "*.xlsx", "*.npy", "*.npz", "*.zip",
         "*.parquet", "*.pq", "*.xml", "*.csv", "*.tsv", "*.txt", "*.dat", "*.xls", "*.gz",
         "*.mat", "*.fits", "*.fit", "*.fts", "*.evt", "*.ptu", "*.tpx3", "*.photons"]
  writers:
    - command: napari-photontrack.write_archive
      display_name: events and fits
      layer_types: ["points*", "tracks*", "image*"]
      filename_extensions: [".ptrk"]
    - command: napari-photontrack.write_tracks
      display_name: tracks in µm and s
      layer_types: ["tracks"]
      filename_extensions: [".csv"]
  sample_data:
    - command: napari-photontrack.sample_gaussian
      key: gaussian
      display_name: Gaussian PSF (simulated)
    - command: napari-photontrack.sample_airy
      key: airy
      display_name: Airy PSF (simulated)
    - command: napari-photontrack.sample_defocused
      key: defocused
      display_name: Defocused molecule (simulated)
    - command: napari-photontrack.sample_background
      key: background
      display_name: Noisy background (simulated)
    - command: napari-photontrack.sample_molecules
      key: molecules
      display_name: Movie of four molecules (simulated)
    - command: napari-photontrack.sample_real_psf
      key: real_psf
      display_name: Imperfect optics (simulated)
    - command: napari-photontrack.sample_switching
      key: switching
      display_name: Tracks that bind and let go (simulated)
    - command: napari-photontrack.sample_camera
      key: camera
      display_name: Camera movie (simulated)

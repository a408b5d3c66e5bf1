name: napari-photontrack
display_name: PhotonTrack

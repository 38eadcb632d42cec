# Elevation models. TGV keeps slopes, which plain TV would turn into terraces.
inputs: [terrain]
output: terrain-restored
format: same
dtype: float32 # Whole metres would bring the terraces back.
# nodata: -9999   # For files that do not name theirs.
steps:
  - denoise:
      tv: tgv
      noise: gaussian
  - inpaint: # Continues the slopes across voids.
      tv: tgv
      mask: nodata
      enclosed: true # The nodata around the scene stays.

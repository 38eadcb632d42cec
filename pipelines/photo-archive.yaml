# A folder of photographs, each with its own noise. Run it again and only new files are done.
inputs: [photos]
output: photos-restored
format: png
steps:
  - denoise:
      noise: auto # Recognises dust and hot pixels too.
      color: auto # Opponent colours for RGB: colour noise is smoothed harder than luminance.

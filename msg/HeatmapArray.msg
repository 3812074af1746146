# Where N agents may be at T steps: for each a map of H x W square cells, in metres in the header's frame.
# The stamp is that of the tracks. Step k is for header.stamp + (k + 1) * step.
std_msgs/Header header

float64 step                 # s
uint32 mode_count            # M: 1, the path through the peaks
uint32 step_count            # T
uint32 influence_count       # K
string[] missing_inputs      # what the prediction did without, such as image

string[] ids                 # N
string[] labels              # N
string[] models              # N: a bundle's name, or kalman
float32[] probabilities      # N x M
float32[] points             # N x M x T x 2: x, y of the peaks, refined below one cell
string[] influence_ids       # N x K: the other tracks that mattered most; empty strings are padding
float32[] influence_weights  # N x K, from 0 to 1

float64[3] origin            # added to points, positions and map_origins, so that they stay exact far from the frame's origin
float32[] positions          # N x 3: the present middle of the footprint
float32[] headings           # N: rad from x towards y; NaN if unknown
float32[] extents            # N x 3: length, width, height
float32[] variances          # N x T: of the peak between dropout samples, in square metres

uint32 map_height            # H rows, which count to the left of the map's yaw
uint32 map_width             # W columns, which count along it
float32[] map_origins        # N x T x 2: the outer corner of the cell in row 0 and column 0
float32[] map_yaws           # N: rad from x towards y
float32[] map_resolutions    # N x T: the side of a cell
# N x T x H x W. A cell's weight is 0 for the code 0, else exp(code / 20); its probability is its share of the map's weights.
uint8[] cells

# The future paths of N agents, with M modes of T steps each, in metres in the header's frame.
# The stamp is that of the tracks. Step k is for header.stamp + (k + 1) * step.
std_msgs/Header header

float64 step                 # s
uint32 mode_count            # M
uint32 step_count            # T
uint32 influence_count       # K
string[] missing_inputs      # what the prediction did without, such as odom

string[] ids                 # N
string[] labels              # N
string[] models              # N: a bundle's name, or kalman
float32[] probabilities      # N x M, falling; modes at 0 are padding
float32[] points             # N x M x T x 2: x, y
string[] influence_ids       # N x K: the other tracks that mattered most; empty strings are padding
float32[] influence_weights  # N x K, from 0 to 1

float64[3] origin            # added to points and positions, so that they stay exact far from the frame's origin
float32[] positions          # N x 3: the present middle of the footprint
float32[] headings           # N: rad from x towards y; NaN if unknown
float32[] extents            # N x 3: length, width, height
float32[] covariances        # N x M x T x 3: xx, xy, yy of each point

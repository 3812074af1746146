# The future boxes of N tracks, with M modes of T steps each. The header is that of the tracks.
# Step k is for header.stamp + (k + 1) * step. Boxes are x1, y1, x2, y2 in pixels.
std_msgs/Header header

float64 step                 # s
uint32 mode_count            # M
uint32 step_count            # T
uint32 influence_count       # K
string[] missing_inputs      # what the prediction did without: odom, camera_info, mounting, image

string[] ids                 # N
string[] labels              # N
string[] models              # N: a bundle's name, or kalman
float32[] probabilities      # N x M, falling; modes at 0 are padding
float32[] points             # N x M x T x 4
string[] influence_ids       # N x K: the other tracks that mattered most; empty strings are padding
float32[] influence_weights  # N x K, from 0 to 1

uint32 image_width           # px
uint32 image_height
float32[] boxes              # N x 4: the present ones
float32[] best               # N x T x 4: the single estimate with the least expected error
float32[] spread             # N x M x T x 2: standard deviation of the centre along x and y

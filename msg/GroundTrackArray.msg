# N tracked objects in metres, in the header's frame.
std_msgs/Header header

string[] ids           # N, the same for an object from frame to frame
string[] labels        # N
float32[] scores       # N, or empty

float64[3] origin      # added to the positions, so that they stay exact far from the frame's origin
float32[] positions    # N x 3: the middle of the footprint
float32[] headings     # N, or empty: rad from x towards y; NaN if unknown
float32[] extents      # N x 3, or empty: length, width, height
float32[] covariances  # N x 3, or empty: xx, xy, yy of the position
float32[] velocities   # N x 2, or empty: over the ground, along the frame's x and y; NaN if unknown

# N tracked boxes in one picture. The header is the image's.
std_msgs/Header header

uint32 image_width   # px; 0 if unknown
uint32 image_height

string[] ids         # N, the same for an object from frame to frame
string[] labels      # N
float32[] scores     # N, or empty
float32[] boxes      # N x 4: x1, y1, x2, y2 in pixels

# Optional outlines of the objects.
uint32[] mask_sizes    # N, or empty: the number of points in each outline
float32[] mask_points  # sum(mask_sizes) x 2: x, y in pixels

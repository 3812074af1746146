# Whether the robot will touch someone if it follows its plan at full speed. This is no safety function.
# The stamp is that of the tracks. Step k of T is for header.stamp + k * step, so the first is the present.
std_msgs/Header header

string unknown               # empty, or the fault that makes the risk unknown; the arrays are then empty
float32 probability          # of any contact within the horizon; NaN if unknown
float64 speed_limit          # m/s, above 0: the highest speed that keeps the risk under the setting
bool limited                 # if false, speed_limit is the full speed
string[] missing_inputs      # plan: the present motion was kept up; odom: the robot is at the plan's start

float64 step                 # s
float32[] probabilities      # T: of any contact until each step
float64[] path               # T x 3: the robot at each step, in metres in the header's frame
float32[] headings           # T: rad from x towards y

string[] ids                 # N agents, the likeliest contact first
float32[] agent_probabilities  # N: of contact within the horizon
float32[] times              # N: s from the stamp to the contact; NaN if there is none
float64[] places             # N x 2: the robot at that time; NaN if there is no contact
float64[] positions          # N x 2: the agent now
bool[] missed                # N: not in the newest tracks, so its last prediction is used

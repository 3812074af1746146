<?xml version="1.0" encoding="UTF-8"?>
<!-- Makes Fast DDS free each message's memory after use. The nodes use it unless you have a profile. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="writer" is_default_profile="true">
    <historyMemoryPolicy>DYNAMIC</historyMemoryPolicy>
    <qos><data_sharing><kind>OFF</kind></data_sharing></qos>
  </data_writer>
  <data_reader profile_name="reader" is_default_profile="true">
    <historyMemoryPolicy>DYNAMIC</historyMemoryPolicy>
    <qos><data_sharing><kind>OFF</kind></data_sharing></qos>
  </data_reader>
</profiles>

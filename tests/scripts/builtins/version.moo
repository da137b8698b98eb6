// only: stampede
server_version("options/INT_TYPE_BITSIZE");  // => 64
({"INT_TYPE_BITSIZE", 64} in server_version("options")) > 0;  // => 1

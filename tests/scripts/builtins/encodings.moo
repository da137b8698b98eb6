// only: toaststunt
{chr(65, "b", {67}), length(chr(65, 0, 66))};  // => {"AbC", 1}
{encode_base64("a~FF~FE"), encode_base64("~FB~FF", 1), decode_base64("Yf/+"), decode_base64("-_8", 1)};  // => {"Yf/+", "-_8", "a~FF~FE", "~FB~FF"}
decode_base64("YQ");  // => raises E_INVARG
decode_base64("YQ=a");  // => raises E_INVARG
for name in ({"md5", "SHA1", "sha224", "sha384", "sha512", "ripemd160", "crc"})
  string_hash("abc", name, 1)[1..12];  // => "~90~01~50~98" | "~A9~99~3E~36" | "~23~09~7D~22" | "~CB~00~75~3F" | "~DD~AF~35~A1" | "~8E~B2~08~F7" | raises E_INVARG
endfor
{string_hmac("a", "~00k")[1..16], binary_hmac("~61", "k", "sha1")[1..16], value_hmac({}, "k")[1..16]};  // => {"EEB30343891143C9", "40E7D441CADB17B0", "ADD853B103FBCC93"}

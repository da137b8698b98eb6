// Only letters have a case, although other pairs of characters are as far apart.
text = "aAzZ@`[{1 ";
pairs = "";
for i in [1..length(text)]
  for j in [i..length(text)]
    if (i != j && text[i] == text[j])
      pairs = pairs + text[i] + text[j];
    endif
  endfor
endfor
pairs;  // => "aAzZ"
for word in ({"a", "A", "", "aa", "@", "`", "z", "Z", "{", "["})
  tostr(word == "A", "`" == word, word != "z", word == text[7], text[1] == "A", "@" == "`");  // => "101010" | "101010" | "001010" | "001010" | "001010" | "011010" | "000010" | "000010" | "001010" | "001110"
endfor

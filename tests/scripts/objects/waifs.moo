// only: toaststunt
add_property(this, ":count", 0, {player, "r"});
waif = new_waif();
alias = waif;
waif.count = 5;
{alias.count, this.:count, waif.class};  // => {5, 0, #4}
waif:twice();  // => {"twice", 10}
waif["key"];  // => {"read", "key"}
waif["key"] = 7;
waif.count;  // => 7

@verb :twice
return {verb, this.count * 2};

@verb :_index
return {"read", @args};

@verb :_set_index
this.count = args[2];
return this;

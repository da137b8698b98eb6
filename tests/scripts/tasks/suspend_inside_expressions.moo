list = {1, {2, 3}};
{1, @list, this:pause(4), 5};  // => {1, 1, {2, 3}, 4, 5}
1 + this:pause(2) * this:pause(3);  // => 7
list[this:pause(2)][this:pause($)];  // => 3
list[this:pause(2)][this:pause($)] = this:pause("new");
list;  // => {1, {2, "new"}}
list[this:pause(1)..this:pause(1)] = this:pause({});
list;  // => {{2, "new"}}
{a, ?b = this:pause(a + 1), ?c = this:pause(b + 1)} = {1};
{a, b, c};  // => {1, 2, 3}
`this:pause(1) / this:pause(0) ! this:pause(E_DIV) => this:pause("caught")';  // => "caught"
this:pause(this):(this:pause("pause"))(this:pause(0) || this:pause(6));  // => 6
this:spread(7, 8);  // => {7, 8, 8, 9, 2, "spread", #4}

@verb pause
suspend(0);
return args[1];

@verb spread
{first, ?second, ?third = this:pause(9)} = args;
return {@args, args[this:pause($)], this:pause(third), length(args), verb, caller};

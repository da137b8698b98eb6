@object help "help" flags=r
@property playing r {
  "look [THING]      look around, or at something",
  "say TEXT          speak; \"TEXT is short for it",
  "emote TEXT        act; :TEXT is short for it",
  "who               see who is connected",
  "go EXIT           leave; the exit's name alone works too",
  "home              go back to the first room",
  "take THING        pick something up",
  "drop THING        put it down",
  "inventory         see what you carry",
  "throw ball        see what happens",
  "@password OLD NEW",
  "@quit",
  "",
  "More: help building, help programming, help wizards."}
@property building r {
  "@dig EXIT[,BACK] to ROOM       make a room with exits both ways; ROOM may be the #number of one of yours",
  "@create [PARENT named] NAME    make a thing",
  "@describe OBJECT as TEXT       set what \"look\" shows",
  "",
  "An object is named by its name, its #number, me, here, or a $name such as $thing.",
  "Anyone may dig from the first room. Other rooms are their owners' to dig from."}
@property programming r {
  ";EXPRESSION                    show a value; statements work too",
  "@verb OBJECT:NAME [DOBJ PREPOSITION IOBJ]",
  "                               add a verb; the default, this none none, answers \"NAME OBJECT\"",
  "@program OBJECT:VERB           type its code, then a line that holds only a period",
  "@list OBJECT:VERB              show its code; try @list ball:throw",
  "@tasks                         list your waiting tasks",
  "@kill TASK                     end one, or \"all\"",
  "",
  "For example:",
  "  @create bell",
  "  @verb bell:ring",
  "  @program bell:ring",
  "  player:tell(\"Ding!\");",
  "  fork (2)",
  "    player:tell(\"Dong!\");",
  "  endfork",
  "  .",
  "  ring bell"}
@property wizards r {
  "@programmer PLAYER    let somebody write code",
  "@profile [SECONDS]    see which verbs take the time; also start, stop, report or #1:VERB",
  "@lag [TIME]           see what held play up in the last day, or 10m or 2h; also profile or #1:VERB",
  "@shutdown             save the world and stop the server",
  "",
  "The server's limits are properties of $server_options:",
  "  ;add_property($server_options, \"fg_ticks\", 1000000, {player, \"r\"})",
  "  ;load_server_options()"}

@method lines
  "The topic named args[1], or else the first one that explains that command.";
  {name} = args;
  if (name in properties(this))
    return this.(name);
  endif
  for topic in (properties(this))
    for line in (this.(topic))
      if (index(line, name) == 1 || index(line, "@" + name) == 1)
        return this.(topic);
      endif
    endfor
  endfor
  return {};

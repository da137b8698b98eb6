@object first_room "The Corral" parent=room flags=r
@set description "Dust hangs over a ring of split rails. The gate stands open on a world that nobody has built yet."
@set open 1

@object first_wizard "Wizard" parent=prog location=first_room flags=player,programmer,wizard
@set description "The one who keeps this world running."

@object server_options "Server Options" flags=r

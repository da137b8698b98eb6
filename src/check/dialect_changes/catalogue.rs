//! The differences in `docs/dialects.md` that a world can depend on, in the words of the report.

use stampede_value::Dialect;

macro_rules! changes {
    ($($name:ident $subject:literal: $lambdamoo:literal => $toaststunt:literal $(, $advice:literal)?;)*) => {
        /// In the order of the report, which starts with what most often breaks a core.
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Change { $($name,)* }

        impl Change {
            /// What differs, how it is in each dialect, and what to do about it in an upgrade.
            fn words(self) -> [&'static str; 4] {
                match self {
                    $(Self::$name => [$subject, $lambdamoo, $toaststunt, concat!("" $(, " ", $advice)?)],)*
                }
            }
        }
    };
}

changes! {
    ConnectionName "connection_name()": "\"port 7777 from HOST, port 1234\"" => "\"HOST\"",
        "Site bans stop matching until the verb that parses it, often $string_utils:connection_hostname, takes a bare host.";
    Hashes "string_hash(), binary_hash() and value_hash()": "MD5" => "SHA-256",
        "Pass \"md5\" as the second argument wherever hashes are kept or exchanged.";
    Quota "ownership_quota": "counted and enforced by create() and recycle()" => "ignored by the server",
        "To keep it, set $server_options.protect_create and count in #0:bf_create.";
    HiddenProperties "The properties a and last_move": "ordinary" => "built in, hiding any of those names",
        "Rename yours before the upgrade.";
    Variables "true, false, MAP, ANON, WAIF and BOOL": "ordinary variables" => "predefined",
        "Assigning to them still works.";
    ErrorNames "E_FILE, E_EXEC and E_INTRPT": "ordinary variables" => "errors",
        "Variables of those names get an underscore.";
    Modulus "% with a negative operand": "signed as the left one, so -7 % 3 is -1" => "signed as the right one, so -7 % 3 is 2";
    Power "-1 ^ n with a negative n": "-1 for odd n" => "1 for odd n";
    Listeners "listeners()": "a list of lists" => "a list of maps",
        "Index them with \"object\", \"port\" and \"print-messages\".";
    Listen "listen()": "given a flag as its third argument, and returning the chosen port for port 0"
        => "given a map as its third argument, and returning 0 for port 0",
        "Write [\"print-messages\" -> 1].";
    Outbound "open_network_connection()": "off by default, with a listener as its third argument"
        => "on by default, with a map as its third argument",
        "-O keeps it off. Write [\"listener\" -> object].";
    TelnetCommands "Telnet commands from clients": "dropped" => "passed to do_out_of_band_command as binary strings";
    Signals "SIGUSR1 and SIGUSR2": "acted on by the server alone" => "offered to #0:handle_signal first";
    Prototypes "A verb call on a number, string, list, error or invalid object": "an error" => "a call on its type's prototype";
    DumpInterval "The time between checkpoints": "$dump_interval" => "$server_options.dump_interval";
    Options "$server_options.max_queued_output, .player_huh and .include_rt_vars": "ignored" => "honoured";
    ListLimit "The largest list": "set by max_list_concat" => "set by max_list_value_bytes";
    IntegerLimits "$maxint and $minint": "left as they are" => "set to the 64-bit limits at each start";
    Random "random() with no argument": "at most 2147483647" => "at most 9223372036854775807";
    Crypt "crypt() with a salt": "open to any salt" => "strict about salts, and only wizards may choose a strength";
    QueueInfo "queue_info(who) for a wizard": "a count" => "a map";
    QueuedTasks "Start times in queued_tasks()": "cut to the second, with 2147483647 for never"
        => "rounded, with 9223372036854775807 for never";
    MemoryUsage "memory_usage()": "{}" => "the process's pages";
    ServerLog "server_log()'s second argument": "true for an error" => "a level, of which 7 is an error";
    ServerVersion "server_version()": "1.8.3" => "2.7.3";
    ConnectionOptions "The keep-alive connection option": "unknown" => "accepted, and listed by connection_options()";
    Create "create() with no such parent or owner": "E_PERM for the parent, and allowed for the owner" => "E_INVARG";
    Recycle "What a recycled object owned": "left with that owner" => "given to #-1";
    Move "move() to where the object already is": "put to accept" => "done without calling accept";
    ClearProperty "clear_property()": "for the property's owner" => "for anyone who may write the property";
    Sizes "object_bytes() and disassemble()": "LambdaMOO's sizes and bytecode" => "ToastStunt's";
    FloatDigits "floatstr()": "limited to 19 digits" => "limited to 21";
    Ticks "The default ticks of a command and a background task": "30,000 and 15,000" => "60,000 and 30,000";
    NewBuiltins "ToastStunt's own built-ins": "unknown to call_function() and function_info()" => "there";
    MoreArguments "Further arguments, as in index(s, t, case, offset)": "E_ARGS" => "accepted";
    ErrorDetails "An error's message, value and traceback": "general, with 0 as the value"
        => "specific, naming what was missing or the types";
    ListPlus "list + value": "E_TYPE" => "a longer list";
    InString "string in string": "E_TYPE" => "the position";
    ForString "for x in (string)": "E_TYPE" => "a loop over its bytes";
    FloatDelay "fork or suspend() with a float": "E_TYPE" => "a delay of that many seconds";
    HugeFloat "toint(), tonum() or toobj() of a float out of range": "E_FLOAT" => "the least integer";
    WrongType "is_member() of a non-list, or is_clear_property() of a non-object": "E_TYPE" => "E_INVARG";
}

impl Change {
    pub fn contrast(self) -> String {
        let [subject, lambdamoo, toaststunt, _] = self.words();
        format!("{subject}: in the lambdamoo dialect {lambdamoo}; in the toaststunt dialect {toaststunt}.")
    }

    pub fn describe(self, target: Dialect) -> String {
        let [subject, lambdamoo, toaststunt, advice] = self.words();
        let (old, new, advice) = target.pick((toaststunt, lambdamoo, ""), (lambdamoo, toaststunt, advice));
        format!("{subject}: until now {old}; from now on {new}.{advice}")
    }
}

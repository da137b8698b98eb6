//! The MOO error codes.

macro_rules! errors {
    ($($variant:ident $name:literal $message:literal,)*) => {
        /// A MOO error code. It fills a whole word so that a value's payload has no padding.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u64)]
        pub enum Error { $($variant,)* }

        impl Error {
            pub const ALL: &[Error] = &[$(Error::$variant,)*];

            /// The literal, such as `E_TYPE`.
            pub fn name(self) -> &'static str {
                match self { $(Error::$variant => $name,)* }
            }

            /// What `tostr()` gives.
            pub fn message(self) -> &'static str {
                match self { $(Error::$variant => $message,)* }
            }
        }
    };
}

errors! {
    None "E_NONE" "No error",
    Type "E_TYPE" "Type mismatch",
    Div "E_DIV" "Division by zero",
    Perm "E_PERM" "Permission denied",
    PropNf "E_PROPNF" "Property not found",
    VerbNf "E_VERBNF" "Verb not found",
    VarNf "E_VARNF" "Variable not found",
    InvInd "E_INVIND" "Invalid indirection",
    RecMove "E_RECMOVE" "Recursive move",
    MaxRec "E_MAXREC" "Too many verb calls",
    Range "E_RANGE" "Range error",
    Args "E_ARGS" "Incorrect number of arguments",
    NAcc "E_NACC" "Move refused by destination",
    InvArg "E_INVARG" "Invalid argument",
    Quota "E_QUOTA" "Resource limit exceeded",
    Float "E_FLOAT" "Floating-point arithmetic error",
    File "E_FILE" "File error",
    Exec "E_EXEC" "Exec error",
    Intrpt "E_INTRPT" "Interrupted",
}

impl Error {
    pub fn code(self) -> i64 {
        self as i64
    }

    pub fn from_code(code: i64) -> Option<Self> {
        Self::ALL.get(usize::try_from(code).ok()?).copied()
    }

    pub fn from_name(name: &[u8]) -> Option<Self> {
        Self::ALL.iter().copied().find(|error| error.name().as_bytes().eq_ignore_ascii_case(name))
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

//! A verb's code. Parsing waits for its first use, which is most of a fast start.

use std::cell::{OnceCell, RefCell};
use std::rc::{Rc, Weak};

use stampede_lang::ast::Program;
use stampede_lang::{CompileError, ParseOptions, parse};
use stampede_value::Dialect;

/// Something that a higher crate hangs on a program, and that this crate only keeps and drops.
pub trait Attachment {
    /// Where its maker keeps track of it.
    fn index(&self) -> usize;
}

/// It never changes: programming a verb makes a new one.
pub struct VerbProgram {
    body: Body,
    /// Keeps what the VM runs alive for as long as the program.
    pub executable: OnceCell<Rc<dyn Attachment>>,
    /// What it adds to `object_bytes()`.
    pub bytes: OnceCell<usize>,
    /// The text that a store wrote for a program that has none, kept for when a neighbouring verb changes.
    pub saved_text: OnceCell<Box<[u8]>>,
}

enum Body {
    /// The tree is not kept alive, or listing every verb would multiply the world's size.
    Source {
        text: Box<[u8]>,
        dialect: Dialect,
        format: u32,
        parsed: RefCell<Weak<Program>>,
    },
    Syntax(Rc<Program>),
}

impl VerbProgram {
    fn new(body: Body) -> Self {
        Self { body, executable: OnceCell::new(), bytes: OnceCell::new(), saved_text: OnceCell::new() }
    }

    /// Text from a dump of this format, for a world of this dialect.
    pub fn from_source(text: impl Into<Box<[u8]>>, dialect: Dialect, format: u32) -> Self {
        let body = Body::Source { text: text.into(), dialect, format, parsed: RefCell::default() };
        Self::new(body)
    }

    pub fn from_syntax(program: impl Into<Rc<Program>>) -> Self {
        Self::new(Body::Syntax(program.into()))
    }

    /// The text and its format, if it came as text.
    pub fn source(&self) -> Option<(&[u8], u32)> {
        match &self.body {
            Body::Source { text, format, .. } => Some((text, *format)),
            Body::Syntax(_) => None,
        }
    }

    pub fn syntax(&self, is_builtin: &dyn Fn(&str) -> bool) -> Result<Rc<Program>, Vec<CompileError>> {
        match &self.body {
            Body::Syntax(program) => Ok(program.clone()),
            Body::Source { text, dialect, format, parsed } => {
                if let Some(program) = parsed.borrow().upgrade() {
                    return Ok(program);
                }
                let program = Rc::new(parse(text, &ParseOptions::stored(*dialect, *format, is_builtin))?);
                parsed.replace(Rc::downgrade(&program));
                Ok(program)
            }
        }
    }
}

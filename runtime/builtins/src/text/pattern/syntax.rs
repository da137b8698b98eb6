//! Parsing a MOO pattern into a tree.

use super::byte_set::ByteSet;

/// Groups and stacked repetition operators, together.
const MAX_DEPTH: usize = 100;
pub const MAX_PATTERN_BYTES: usize = 1 << 18;
/// Later groups still group, but nothing can read what they matched.
pub const GROUPS: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assertion {
    LineStart,
    LineEnd,
    TextStart,
    TextEnd,
    WordStart,
    WordEnd,
    WordEdge,
    /// `%B`. The manual says "not at the edge of a word", but this is what both old servers test.
    InnerWordEdge,
}

#[derive(Debug)]
pub enum Node {
    /// One byte of the set. `word_class` marks `%w` and `%W`.
    Byte {
        set: ByteSet,
        word_class: bool,
    },
    Assert(Assertion),
    /// The text of a group again, numbered from 0.
    Again(usize),
    Group(usize, Box<Node>),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    Optional(Box<Node>),
    Repeat {
        body: Box<Node>,
        at_least_once: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Plain(u8),
    Quoted(u8),
    Class(ByteSet),
}

pub fn parse(pattern: &[u8], case_matters: bool) -> Option<Node> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return None;
    }
    let tokens = tokenize(pattern, case_matters)?;
    let mut parser = Parser { rest: &tokens, groups: 0, case_matters };
    let tree = parser.choice(0)?;
    parser.rest.is_empty().then_some(tree)
}

fn tokenize(mut rest: &[u8], case_matters: bool) -> Option<Vec<Token>> {
    let mut tokens = Vec::with_capacity(rest.len());
    while let Some(&byte) = rest.split_off_first() {
        tokens.push(match byte {
            b'%' => match *rest.split_off_first()? {
                // In the old servers `%\` is not a backslash: it quotes the byte after it.
                b'\\' => Token::Quoted(*rest.split_off_first()?),
                special if b".*+?[^$|()123456789bB<>wW".contains(&special) => Token::Quoted(special),
                ordinary => Token::Plain(ordinary),
            },
            b'[' => Token::Class(class(&mut rest, case_matters)?),
            _ => Token::Plain(byte),
        });
    }
    Some(tokens)
}

/// Reads what follows a `[`.
fn class(rest: &mut &[u8], case_matters: bool) -> Option<ByteSet> {
    let negated = rest.first() == Some(&b'^');
    let text = &rest[usize::from(negated)..];
    let close = 1 + memchr::memchr(b']', text.get(1..)?)?;
    let mut members = &text[..close];
    *rest = &text[close + 1..];

    let fold = |byte: &u8| if case_matters { *byte } else { byte.to_ascii_lowercase() };
    let mut set = ByteSet::default();
    while let Some(low) = members.split_off_first() {
        set.insert(fold(low));
        if let [b'-', high, after @ ..] = members {
            (fold(low)..=fold(high)).for_each(|byte| set.insert(byte));
            members = after;
        }
    }
    let set = if case_matters { set } else { set.ignoring_case() };
    Some(if negated { set.complement() } else { set })
}

struct Parser<'a> {
    rest: &'a [Token],
    groups: usize,
    case_matters: bool,
}

impl Parser<'_> {
    fn eat(&mut self, token: Token) -> bool {
        self.rest.first() == Some(&token) && self.rest.split_off_first().is_some()
    }

    fn at_sequence_end(&self) -> bool {
        matches!(self.rest.first(), None | Some(Token::Quoted(b'|' | b')')))
    }

    fn choice(&mut self, depth: usize) -> Option<Node> {
        let mut options = vec![self.sequence(depth)?];
        while self.eat(Token::Quoted(b'|')) {
            options.push(self.sequence(depth)?);
        }
        if options.len() == 1 { options.pop() } else { Some(Node::Choice(options)) }
    }

    fn sequence(&mut self, depth: usize) -> Option<Node> {
        let mut items = Vec::new();
        if self.eat(Token::Plain(b'^')) {
            items.push(Node::Assert(Assertion::LineStart));
            while b"*+?".iter().any(|operator| self.eat(Token::Plain(*operator))) {}
        }
        while !self.at_sequence_end() {
            let atom = self.atom(depth)?;
            items.push(self.repetitions(atom)?);
        }
        Some(Node::Sequence(items))
    }

    fn repetitions(&mut self, mut node: Node) -> Option<Node> {
        while let Some(&Token::Plain(operator @ (b'*' | b'+' | b'?'))) = self.rest.first() {
            self.rest = &self.rest[1..];
            if node.depth() > 3 * MAX_DEPTH {
                return None;
            }
            node = match operator {
                b'?' => Node::Optional(Box::new(node)),
                _ => Node::Repeat { body: Box::new(node), at_least_once: operator == b'+' },
            };
        }
        Some(node)
    }

    fn atom(&mut self, depth: usize) -> Option<Node> {
        let byte = |set| Node::Byte { set, word_class: false };
        let word = |wanted| Node::Byte {
            set: ByteSet::of(|byte| byte.is_ascii_alphanumeric() == wanted),
            word_class: true,
        };
        Some(match *self.rest.split_off_first()? {
            Token::Class(set) => byte(set),
            Token::Plain(b'.') => byte(ByteSet::single(b'\n').complement()),
            Token::Plain(b'$') if self.at_sequence_end() => Node::Assert(Assertion::LineEnd),
            Token::Plain(b'^' | b'$' | b'*' | b'+' | b'?') | Token::Quoted(b'0') => return None,
            Token::Quoted(b'(') => self.group(depth + 1)?,
            Token::Quoted(digit @ b'1'..=b'9') => Node::Again(usize::from(digit - b'1')),
            Token::Quoted(b'w') => word(true),
            Token::Quoted(b'W') => word(false),
            Token::Quoted(b'b') => Node::Assert(Assertion::WordEdge),
            Token::Quoted(b'B') => Node::Assert(Assertion::InnerWordEdge),
            Token::Quoted(b'<') => Node::Assert(Assertion::WordStart),
            Token::Quoted(b'>') => Node::Assert(Assertion::WordEnd),
            Token::Quoted(b'`') => Node::Assert(Assertion::TextStart),
            Token::Quoted(b'\'') => Node::Assert(Assertion::TextEnd),
            Token::Plain(literal) | Token::Quoted(literal) if self.case_matters => {
                byte(ByteSet::single(literal))
            }
            Token::Plain(literal) => byte(ByteSet::single(literal.to_ascii_lowercase()).ignoring_case()),
            Token::Quoted(literal) => byte(ByteSet::single(literal).ignoring_case()),
        })
    }

    fn group(&mut self, depth: usize) -> Option<Node> {
        if depth >= MAX_DEPTH {
            return None;
        }
        let number = self.groups;
        self.groups += 1;
        let body = self.choice(depth)?;
        self.eat(Token::Quoted(b')')).then(|| Node::Group(number, Box::new(body)))
    }
}

impl Node {
    fn depth(&self) -> usize {
        1 + match self {
            Node::Byte { .. } | Node::Assert(_) | Node::Again(_) => 0,
            Node::Group(_, body) | Node::Optional(body) | Node::Repeat { body, .. } => body.depth(),
            Node::Sequence(nodes) | Node::Choice(nodes) => nodes.iter().map(Node::depth).max().unwrap_or(0),
        }
    }
}

//! Generated text that remembers how it was put together, so that it can be taken apart again.

use std::fmt;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Statements, or a section of a world. The whole can do without it.
    Statements,
    Expression,
    /// Nothing else can stand in its place.
    Fixed,
}

#[derive(Clone)]
pub enum Tree {
    Text(String),
    Node(Role, Vec<Tree>),
}

impl Tree {
    pub fn text(text: impl Into<String>) -> Tree {
        Tree::Text(text.into())
    }

    fn role(&self) -> Role {
        match self {
            Tree::Text(_) => Role::Fixed,
            Tree::Node(role, _) => *role,
        }
    }

    fn children(&self) -> &[Tree] {
        match self {
            Tree::Text(_) => &[],
            Tree::Node(_, children) => children,
        }
    }

    fn at(&mut self, path: &[usize]) -> &mut Tree {
        match (self, path) {
            (Tree::Node(_, children), [first, rest @ ..]) => children[*first].at(rest),
            (this, _) => this,
        }
    }

    /// The outermost trees below this one that have the role.
    fn nearest(&self, role: Role) -> Vec<Tree> {
        let below =
            |child: &Tree| if child.role() == role { vec![child.clone()] } else { child.nearest(role) };
        self.children().iter().flat_map(below).collect()
    }

    /// Shorter things that could stand in its place, the boldest first.
    fn substitutes(&self) -> Vec<Tree> {
        let mut substitutes = match self.role() {
            Role::Statements => vec![Tree::text("")],
            Role::Expression => vec![Tree::text("0"), Tree::text("1")],
            Role::Fixed => return Vec::new(),
        };
        substitutes.extend(self.nearest(self.role()));
        let length = self.to_string().len();
        substitutes.retain(|substitute| substitute.to_string().len() < length);
        substitutes
    }

    /// Makes it smaller for as long as `still_fails` holds for its text.
    pub fn reduce(mut self, mut still_fails: impl FnMut(&str) -> bool) -> Tree {
        while self.reduce_at(&mut Vec::new(), &mut still_fails) {}
        self
    }

    fn reduce_at(&mut self, path: &mut Vec<usize>, still_fails: &mut impl FnMut(&str) -> bool) -> bool {
        let mut has_shrunk = false;
        for substitute in self.at(path).substitutes() {
            let original = std::mem::replace(self.at(path), substitute);
            if still_fails(&self.to_string()) {
                has_shrunk = true;
                break;
            }
            *self.at(path) = original;
        }
        // Backwards, since later parts lean on earlier ones.
        for child in (0..self.at(path).children().len()).rev() {
            path.push(child);
            has_shrunk |= self.reduce_at(path, still_fails);
            path.pop();
        }
        has_shrunk
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Tree::Text(text) => f.write_str(text),
            Tree::Node(_, children) => children.iter().try_for_each(|child| child.fmt(f)),
        }
    }
}

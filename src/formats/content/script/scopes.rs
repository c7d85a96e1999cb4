//! Numbers the names that a script declares, so that renaming a variable does not hide it.
//!
//! This follows ClamAV and not the language. A declaration holds for its whole function, but a
//! comma continues a `var` only outside every brace and square bracket, and parentheses do not count.

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::tokens::{Texts, Token};

/// How many enclosing functions are searched for a name, which keeps the cost linear.
const MAX_SEARCHED_SCOPES: usize = 32;

/// A token, and the function that it is in.
#[derive(Clone, Copy)]
pub struct Scoped {
    pub token: Token,
    pub scope: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Expect {
    #[default]
    Nothing,
    Variable,
    /// The rest of a declaration, after which a comma starts another.
    Initialiser,
    FunctionName,
    ParameterList,
    Parameter,
}

#[derive(Default)]
struct Scope {
    parent: Option<u32>,
    expect: Expect,
    braces: u32,
    brackets: u32,
}

pub struct Scopes {
    scopes: Vec<Scope>,
    current: u32,
    /// By scope and the hash of the name.
    numbers: FxHashMap<(u32, u64), u32>,
    next_number: u32,
}

impl Default for Scopes {
    fn default() -> Self {
        Self { scopes: vec![Scope::default()], current: 0, numbers: FxHashMap::default(), next_number: 0 }
    }
}

impl Scopes {
    /// Notes the declarations among `tokens`, which continue those given before.
    pub fn read(&mut self, tokens: Vec<Token>, texts: &Texts) -> Vec<Scoped> {
        tokens.into_iter().map(|token| self.step(token, texts)).collect()
    }

    /// The number of the declaration that a name refers to.
    pub fn number(&self, name: &[u8], scope: u32) -> Option<u32> {
        let key = xxh3_64(name);
        let outwards = std::iter::successors(Some(scope), |&scope| self.scopes[scope as usize].parent);
        outwards.take(MAX_SEARCHED_SCOPES).find_map(|scope| self.numbers.get(&(scope, key)).copied())
    }

    fn step(&mut self, token: Token, texts: &Texts) -> Scoped {
        let (current, scope) = (self.current, &mut self.scopes[self.current as usize]);
        let is_outside_brackets = scope.braces == 0 && scope.brackets == 0;
        match (token, scope.expect) {
            (Token::Name(name), Expect::Variable | Expect::Parameter | Expect::FunctionName) => {
                scope.expect = if scope.expect == Expect::FunctionName {
                    Expect::ParameterList
                } else {
                    Expect::Initialiser
                };
                self.numbers.insert((current, xxh3_64(texts.get(name))), self.next_number);
                self.next_number += 1;
            }
            (Token::Var, _) => scope.expect = Expect::Variable,
            (Token::Function, _) => {
                self.current = self.scopes.len() as u32;
                self.scopes.push(Scope {
                    parent: Some(current),
                    expect: Expect::FunctionName,
                    ..Scope::default()
                });
            }
            (Token::Sign(b'('), Expect::FunctionName | Expect::ParameterList) => {
                scope.expect = Expect::Parameter
            }
            (Token::Sign(b')'), Expect::ParameterList) => scope.expect = Expect::Nothing,
            (Token::Sign(b','), Expect::Initialiser) if is_outside_brackets => {
                scope.expect = Expect::Variable
            }
            (Token::Sign(b';'), _) if is_outside_brackets => scope.expect = Expect::Nothing,
            (Token::Sign(b'['), _) => scope.brackets += 1,
            (Token::Sign(b']'), _) => scope.brackets = scope.brackets.saturating_sub(1),
            (Token::Sign(b'{'), expect) => {
                scope.braces += 1;
                if matches!(expect, Expect::FunctionName | Expect::ParameterList | Expect::Parameter) {
                    scope.expect = Expect::Nothing;
                }
            }
            (Token::Sign(b'}'), _) => {
                scope.braces = scope.braces.saturating_sub(1);
                if scope.braces == 0 {
                    self.current = scope.parent.unwrap_or(current);
                }
            }
            _ => {}
        }
        Scoped { token, scope: current }
    }
}

//! The type of a module's field.

/// Names, separated by spaces, and the type that they all have.
pub type Members = &'static [(&'static str, Shape)];

/// The type of a module, or of a field or function in it.
pub enum Shape {
    /// An integer or a truth value.
    Integer,
    /// A real number.
    Float,
    /// A string.
    Bytes,
    /// Named members, in groups that several structures can share.
    Structure(&'static [Members]),
    /// Entries under the integers from 0.
    Array(&'static Shape),
    /// Entries under strings.
    Dictionary(&'static Shape),
    /// Its overloads, separated by `|`, and its result. An overload has a letter for each argument: `i`
    /// for an integer, `b` for a truth value, `f` for a float, `s` for a string and `r` for a regex.
    Function(&'static str, &'static Shape),
}

impl Shape {
    /// The type of a structure's member.
    pub fn member(&self, name: &str) -> Option<&'static Self> {
        let Self::Structure(groups) = self else { return None };
        let mut members = groups.iter().copied().flatten();
        members.find(|(names, _)| names.split(' ').any(|known| known == name)).map(|(_, shape)| shape)
    }
}

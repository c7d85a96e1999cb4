//! `VirusEvent`, which clamd gives to a shell.

/// The command with clamd's variables set. `%v` becomes a quoted variable, so a name never becomes code.
pub fn virus_event(command: &str) -> Vec<String> {
    let mut script =
        r#"export CLAM_VIRUSEVENT_FILENAME="$SIGSIEVE_PATH" CLAM_VIRUSEVENT_VIRUSNAME="$SIGSIEVE_SIGNATURE"; "#
            .to_owned();
    let (mut quote, mut characters) = (None, command.chars().peekable());
    while let Some(character) = characters.next() {
        if character == '%' && characters.next_if_eq(&'v').is_some() {
            script += match quote {
                None => r#""$SIGSIEVE_SIGNATURE""#,
                Some('"') => "${SIGSIEVE_SIGNATURE}",
                Some(_) => r#"'"$SIGSIEVE_SIGNATURE"'"#,
            };
            continue;
        }
        script.push(character);
        match (character, quote) {
            ('\\', None | Some('"')) => script.extend(characters.next()),
            ('"' | '\'', None) => quote = Some(character),
            _ if quote == Some(character) => quote = None,
            _ => {}
        }
    }
    vec!["/bin/sh".into(), "-c".into(), script]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_stays_one_word_of_text_in_any_quotes() {
        let command = virus_event(r#"printf '%s|' %v "a\"%v" 'b%v' "$CLAM_VIRUSEVENT_FILENAME""#);
        let mut shell = std::process::Command::new(&command[0]);
        shell.args(&command[1..]).env("SIGSIEVE_SIGNATURE", "$(echo x) *").env("SIGSIEVE_PATH", "/p");
        assert_eq!(shell.output().unwrap().stdout, b"$(echo x) *|a\"$(echo x) *|b$(echo x) *|/p|");
    }
}

//! Calls of modules' functions.

use super::Result;
use super::interpreter::Interpreter;
use super::measures::{Algorithm, Measures, Sample};
use super::value::Value;
use crate::signature::escape;
use crate::signature::expr::{Call, Module};

impl<'a> Interpreter<'a, '_> {
    pub fn call(&mut self, call: &'a Call) -> Result<Value<'a>> {
        let Some(arguments) = self.arguments(&call.arguments)? else { return Ok(Value::Undefined) };
        let budget = &self.object.budget;
        if call.module.parses() {
            return self.object.modules.call(call, &arguments, budget);
        }
        Ok(match (call.module, call.name.as_str(), arguments.as_slice()) {
            _ if call.reads_range => match self.range(call, &arguments) {
                Some(sample) => measure(call, &arguments, &self.object.measures, &sample)?,
                None => Value::Undefined,
            },
            (Module::Hash | Module::Math, _, [Value::Bytes(text), ..]) => {
                let sample = Sample { source: &text.as_ref(), range: 0..text.len() as u64, budget };
                measure(call, &arguments, &Measures::default(), &sample)?
            }
            (Module::Math, "min", [Value::Integer(a), Value::Integer(b)]) => Value::Integer(*a.min(b)),
            (Module::Math, "max", [Value::Integer(a), Value::Integer(b)]) => Value::Integer(*a.max(b)),
            (Module::Math, "to_number", [truth]) => truth.is_true().into(),
            (Module::Math, "abs", [Value::Integer(number)]) => {
                number.checked_abs().map_or(Value::Undefined, Value::Integer)
            }
            (Module::Math, "in_range", [Value::Integer(x), Value::Integer(low), Value::Integer(high)]) => {
                (low..=high).contains(&x).into()
            }
            (Module::Math, "in_range", [Value::Float(x), Value::Float(low), Value::Float(high)]) => {
                (low..=high).contains(&x).into()
            }
            (Module::Math, "to_string", [Value::Integer(number), radix @ ..]) => {
                to_string(*number, radix.first())
            }
            (Module::Time, ..) => Value::Integer(jiff::Timestamp::now().as_second()),
            (Module::String, "length", [Value::Bytes(text)]) => Value::natural(text.len()),
            (Module::String, "to_int", [Value::Bytes(text), radix @ ..]) => {
                to_int(text, radix.first().map_or(Some(10), Value::integer))
                    .map_or(Value::Undefined, Value::Integer)
            }
            (Module::Console, name, _) => {
                tracing::debug!(event = "console", "{}", message(&arguments, name == "hex"));
                true.into()
            }
            _ => Value::Undefined,
        })
    }

    /// The part of the object that a call reads, unless it is outside.
    fn range(&self, call: &Call, arguments: &[Value<'_>]) -> Option<Sample<'a>> {
        let (source, budget) = (self.object.content.source, &self.object.budget);
        let range = match arguments.get(call.offset_position()..)? {
            [Value::Integer(offset), Value::Integer(length), ..] => {
                let start = u64::try_from(*offset).ok()?;
                let end = start + u64::try_from(*length).ok()?;
                // YARA-X cuts a range short for statistics, but not for digests.
                start..if call.module == Module::Math { end.min(source.size()) } else { end }
            }
            _ => 0..source.size(),
        };
        (range.start <= range.end && range.end <= source.size()).then_some(Sample { source, range, budget })
    }
}

fn measure(
    call: &Call,
    arguments: &[Value<'_>],
    known: &Measures,
    sample: &Sample<'_>,
) -> Result<Value<'static>> {
    let histogram = match call.name.as_str() {
        "md5" => return known.digest(Algorithm::Md5, sample),
        "sha1" => return known.digest(Algorithm::Sha1, sample),
        "sha256" => return known.digest(Algorithm::Sha256, sample),
        "crc32" => return known.digest(Algorithm::Crc32, sample),
        "serial_correlation" => return sample.serial_correlation().map(Value::Float),
        "monte_carlo_pi" => return Ok(sample.monte_carlo_error()?.map_or(Value::Undefined, Value::Float)),
        _ => known.histogram(sample)?,
    };
    let count = || histogram.count(arguments.first()?.integer()?);
    let value = match call.name.as_str() {
        "checksum32" => Some(Value::natural(histogram.sum() as u32)),
        "entropy" => Some(Value::Float(histogram.entropy())),
        "mean" => histogram.mean().map(Value::Float),
        "deviation" => arguments.last().and_then(|mean| histogram.deviation(mean.float()?)).map(Value::Float),
        "mode" => histogram.mode().map(Value::natural),
        "count" => count().map(Value::natural),
        "percentage" => count().zip(histogram.total()).map(|(count, all)| Value::Float(count as f64 / all)),
        _ => None,
    };
    Ok(value.unwrap_or_default())
}

fn to_string(number: i64, radix: Option<&Value<'_>>) -> Value<'static> {
    let text = match radix.map_or(Some(10), Value::integer) {
        Some(8) => format!("{number:o}"),
        Some(10) => number.to_string(),
        Some(16) => format!("{number:x}"),
        _ => return Value::Undefined,
    };
    Value::Bytes(text.into_bytes().into())
}

/// As in YARA-X, no prefix chooses the radix and no white space is skipped.
fn to_int(text: &[u8], radix: Option<i64>) -> Option<i64> {
    let radix = radix.filter(|radix| (2..=36).contains(radix))?;
    i64::from_str_radix(str::from_utf8(text).ok()?, radix as u32).ok()
}

fn message(arguments: &[Value<'_>], in_hex: bool) -> String {
    let each = arguments.iter().map(|argument| match argument {
        Value::Integer(number) if in_hex => format!("{number:#x}"),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        other => escape(other.bytes().unwrap_or_default()).to_string(),
    });
    each.collect()
}

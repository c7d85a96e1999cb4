//! Tests of an object's layout and of the containers around it.

use std::ops::RangeInclusive;

use crate::object::{Layout, MemberInfo, Object};
use crate::signature::probe::{MemberTest, ObjectTest};

/// Whether an object passes a test.
pub fn passes(test: &ObjectTest, object: &Object, layout: Option<&Layout>) -> bool {
    match test {
        ObjectTest::Outermost => object.containers.is_empty(),
        ObjectTest::Inside(layers) => {
            layers.len() <= object.containers.len()
                && layers
                    .iter()
                    .rev()
                    .zip(object.containers.iter().rev())
                    .all(|(kinds, kind)| kinds.contains(*kind))
        }
        ObjectTest::Member(test) => object.member.as_ref().is_some_and(|member| describes(test, member)),
        ObjectTest::EntryPoint(range) => {
            layout.and_then(|layout| layout.entry_point).is_some_and(|offset| range.contains(&offset))
        }
        ObjectTest::Sections(range) => {
            layout.is_some_and(|layout| range.contains(&(layout.sections.len() as u64)))
        }
    }
}

fn describes(test: &MemberTest, member: &MemberInfo) -> bool {
    let within = |range: &Option<RangeInclusive<u64>>, value: Option<u64>| {
        range.as_ref().is_none_or(|range| value.is_some_and(|value| range.contains(&value)))
    };
    within(&test.container_size, member.container_size)
        && within(&test.packed_size, member.packed_size)
        && within(&test.size, member.size)
        && within(&test.position, Some(member.position))
        && test.encrypted.is_none_or(|encrypted| encrypted == member.encrypted)
        && test.crc32.zip(member.crc32).is_none_or(|(wanted, stored)| wanted == stored)
        && test
            .name
            .as_ref()
            .is_none_or(|name| name.compiled().is_some_and(|name| name.is_match(&member.name)))
}

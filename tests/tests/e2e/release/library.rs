//! Programs that were written for a release of `smalti-engine` still compile and run.

use smalti_tests::release::Release;
use smalti_tests::release::mosaics::FIRST;
use smalti_tests::{Sandbox, block_on};

/// Compiles each release's program, and runs it on that release's Web Mercator source.
macro_rules! programs {
    ($($module:ident = $path:literal,)+) => {
        $(
            #[allow(clippy::all, clippy::pedantic, reason = "it cannot be edited to suit a new lint")]
            #[path = $path]
            mod $module;
        )+

        #[test]
        fn the_program_of_every_release_runs() {
            let mut releases = Release::all();
            $(
                let own = releases.iter().position(|r| $path.contains(&format!("/{}/", r.version)));
                let source = releases.remove(own.unwrap()).path("mosaics/mercator").join(FIRST);
                let sandbox = Sandbox::empty();
                block_on(Box::pin($module::run(&source, &sandbox.path("")))).unwrap();
            )+
            let left_out: Vec<_> = releases.iter().map(|release| &release.version).collect();
            assert!(left_out.is_empty(), "the programs of {left_out:?} are not listed");
        }
    };
}

// `scripts/record-release` adds a line for each release.
programs! {
    v0_1_0 = "../../../releases/0.1.0/library.rs",
}

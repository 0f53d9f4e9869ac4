//! What `smalti-storage` promises, tested alike on every kind of place.
//!
//! To add a store, implement the traits of [`stores`] for its server and add a line at the end.

mod documents;
mod errors;
mod folders;
mod mosaics;
mod reads;
mod stores;
mod uploads;

/// Makes a module with a test of each case that applies to a store, each on a new, empty one.
macro_rules! suite {
    ($name:ident, $store:ty, read_only) => {
        suite!(@reads $name, $store, uploads::every_change_is_refused);
    };
    ($name:ident, $store:ty, swaps) => {
        suite!(@tests $name, $store,
            documents::a_swap_creates_a_document_and_then_replaces_it,
            documents::a_swap_from_a_stale_document_changes_nothing,
            documents::a_swap_can_be_repeated,
            mosaics::a_mosaic_is_written_rebuilt_and_rolled_back
        );
    };
    ($name:ident, $store:ty, writable) => {
        suite!(@reads $name, $store,
            uploads::an_upload_appears_only_when_it_is_finished,
            uploads::a_dropped_upload_leaves_the_old_file_and_nothing_else,
            uploads::a_copy_replaces_the_file_at_its_destination,
            uploads::nothing_is_written_outside_the_allow_list,
            documents::a_swap_creates_a_document_and_then_replaces_it,
            documents::a_swap_from_a_stale_document_changes_nothing,
            documents::a_swap_can_be_repeated,
            documents::a_document_over_the_limit_is_refused,
            mosaics::a_mosaic_is_written_rebuilt_and_rolled_back,
            folders::a_listing_has_the_files_of_its_folder_only,
            folders::a_listed_version_changes_with_the_bytes,
            folders::many_files_are_read_in_the_order_asked,
            folders::a_delete_removes_one_file_and_can_be_repeated
        );
    };
    (@reads $name:ident, $store:ty, $($module:ident::$case:ident),+) => {
        suite!(@tests $name, $store,
            reads::opening_gives_the_size_and_the_start,
            reads::a_missing_file_is_not_found,
            reads::ranges_come_back_in_the_order_asked,
            reads::a_stream_yields_the_whole_range,
            reads::a_whole_read_keeps_to_its_limit,
            reads::a_replaced_file_fails_its_readers,
            reads::a_removed_file_fails_its_readers,
            reads::reads_are_counted,
            reads::nothing_is_read_outside_the_allow_list,
            $($module::$case),+
        );
    };
    (@tests $name:ident, $store:ty, $($module:ident::$case:ident),+) => {
        mod $name {
            $(
                #[test]
                fn $case() {
                    super::$module::$case(&<$store as super::stores::Store>::empty());
                }
            )+
        }
    };
}

suite!(local, smalti_tests::Sandbox, writable);
suite!(s3, smalti_tests::server::S3, writable);
suite!(azure, smalti_tests::server::Azurite, writable);
suite!(google, super::stores::Google, writable);
suite!(github, super::stores::Releases<false>, writable);
suite!(private_github, super::stores::Releases<true>, writable);
suite!(bare_etags, super::stores::BareETags, swaps);
suite!(refuses_conditions, super::stores::RefusesConditions, swaps);
suite!(ignores_conditions, super::stores::IgnoresConditions, swaps);
suite!(http, smalti_tests::server::FileServer, read_only);

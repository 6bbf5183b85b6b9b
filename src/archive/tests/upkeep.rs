//! What damage, merging and retention do to segments.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn missing_old_and_damaged_segments_are_answered_for_and_rebuilt() {
    let mut fixture = Fixture::new().await;
    fixture
        .publish((0..5).map(|n| format!("<r><n>{n}</n>{}</r>", "<pad/>".repeat(2000))))
        .await;
    fixture.indexed().await;
    let sound: Vec<_> = fixture
        .files()
        .iter()
        .map(|file| fs::read(file).unwrap())
        .collect();
    assert_eq!(sound.len(), 5);
    let edit = |file: &PathBuf, change: fn(&mut Vec<u8>)| {
        let mut bytes = fs::read(file).unwrap();
        change(&mut bytes);
        fs::write(file, bytes).unwrap();
    };
    let damage = |files: Vec<PathBuf>| {
        fs::remove_file(&files[0]).unwrap();
        edit(&files[1], |bytes| bytes.truncate(100));
        edit(&files[2], |bytes| bytes[8] = 0);
        edit(&files[3], |bytes| bytes[48] ^= 1);
        fs::write(files[4].with_extension("partial"), "left by a crash").unwrap();
    };
    let is_rebuilt = |this: &Fixture| {
        this.files()
            .iter()
            .map(|file| fs::read(file).unwrap_or_default())
            .eq(sound.iter().cloned())
    };
    fixture.restart(damage).await;
    assert_eq!(fixture.count("/r/n").await["matches"], 5);
    fixture.until(is_rebuilt).await;

    fixture.indexed().await;
    edit(&fixture.files()[2], Vec::clear);
    assert_eq!(fixture.count("/r/n").await["matches"], 5);
    fixture.until(is_rebuilt).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn segments_merge_follow_retention_and_go_with_their_stream() {
    let fixture = Fixture::new().await;
    for n in 0..4 {
        fixture.publish([format!("<r k='1'><n{n}/></r>")]).await;
        fixture.indexed().await;
    }
    fixture.until(|this| this.files().len() == 1).await;
    let size = fixture.archive.status(&fixture.stream).await.index;
    assert_eq!(
        (
            size.segments,
            size.elements,
            size.paths,
            size.f_index_entries
        ),
        (1, 8, 5, 4)
    );

    let keep_newest = Retention {
        age: None,
        bytes: Some(1),
    };
    fixture.stream.trim(keep_newest).await.unwrap();
    let listing = fixture
        .archive
        .paths(&fixture.stream, String::new(), 10)
        .await
        .unwrap();
    let paths: Vec<_> = listing
        .paths
        .iter()
        .map(|path| (&*path.path, path.count))
        .collect();
    assert_eq!(paths, [("/r", 1), ("/r/@k", 1), ("/r/n3", 1)]);
    assert_eq!(fixture.count("/r").await["matches"], 1);

    let merged = fixture.files();
    fixture.publish(["<r/>"]).await;
    fixture.stream.trim(keep_newest).await.unwrap();
    fixture
        .until(|this| !merged[0].exists() && this.files().len() == 1)
        .await;
    fixture.log.delete("s").await.unwrap();
    fixture
        .until(|_| !merged[0].parent().unwrap().exists())
        .await;
}

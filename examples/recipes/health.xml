<?xml version="1.0" encoding="UTF-8"?>
<HealthData locale="en_GB">
  <Record type="HKQuantityTypeIdentifierStepCount" sourceName="Phone" unit="count" startDate="2024-03-01 08:00:00 +0100" value="1200"/>
  <Record type="HKQuantityTypeIdentifierStepCount" sourceName="Phone" unit="count" startDate="2024-03-01 18:30:00 +0100" value="3400"/>
  <Record type="HKQuantityTypeIdentifierStepCount" sourceName="Watch" unit="count" startDate="2024-03-01 18:30:00 +0100" value="3350"/>
  <Record type="HKQuantityTypeIdentifierStepCount" sourceName="Phone" unit="count" startDate="2024-03-02 09:10:00 +0100" value="800"/>
  <Record type="HKQuantityTypeIdentifierHeartRate" sourceName="Watch" unit="count/min" startDate="2024-03-01 18:35:00 +0100" value="96">
    <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="2"/>
  </Record>
  <Record type="HKCategoryTypeIdentifierSleepAnalysis" sourceName="Watch" startDate="2024-03-01 23:10:00 +0100" value="HKCategoryValueSleepAnalysisInBed"/>
</HealthData>
